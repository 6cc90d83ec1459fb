"""Read the files that users bring, and write results safely. Each module holds one family of formats."""
