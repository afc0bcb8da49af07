"""The rules by which `auto_forecast` writes models for a table of counts. Nothing here fits one."""
