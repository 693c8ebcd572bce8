"""Training the keypoint network: from rendered rats alone, or further on a lab's labelled frames."""
