"""The text formats that come with corpora of the Linguistic Data Consortium."""
