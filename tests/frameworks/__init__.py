"""Tests that need JAX or PyTorch. They run in processes of their own, since JAX forbids a fork."""
