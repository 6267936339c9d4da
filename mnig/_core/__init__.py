"""The compiled core. Private: docs/architecture.md describes its modules."""
