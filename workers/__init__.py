"""The built-in workers. They use only the public API of distbandit, as any plug-in does."""
