"""The SimPy loop, and the simulated members who sign its inputs."""
