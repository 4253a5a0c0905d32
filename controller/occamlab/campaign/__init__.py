"""Campaign files, lab files and observation tables, read into frozen, validated values."""
