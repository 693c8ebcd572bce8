"""The filter pipeline of the LMT USV Toolbox (de Chaumont et al. 2021)."""
