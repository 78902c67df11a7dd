"""From a laboratory file to numbers per spin: text, table, columns, units."""
