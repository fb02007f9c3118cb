"""Every call that differs between operating systems. Those for macOS have only been imitated."""
