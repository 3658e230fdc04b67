"""The compiled kernels. Importing a module here compiles it, so only a build does."""
