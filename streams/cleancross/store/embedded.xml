<!-- Without a file of its own, chDB would obey any config.xml in the working directory. -->
<clickhouse/>
