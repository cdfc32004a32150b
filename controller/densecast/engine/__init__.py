"""Events in; decisions and wanted forwarding out. No I/O, and no clock."""
