"""What people see: the page's data and files, the headlines, and the terminal view."""
