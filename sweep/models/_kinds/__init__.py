"""Functions, programs and Mesa models, each as something that can be called for one run."""
