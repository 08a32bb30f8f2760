"""The paper's sampler, the efficient one, and the running of many chains."""
