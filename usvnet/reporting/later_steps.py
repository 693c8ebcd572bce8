def step_sections(run):
    return []
