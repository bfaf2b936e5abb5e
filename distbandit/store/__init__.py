"""The results folder, on disk or in S3: its files, journals, locks and formats."""
