"""From a config to cells, tasks on Ray, Parquet tables, summaries and MLflow."""
