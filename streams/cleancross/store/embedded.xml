<!-- Without a file of its own, chDB would obey any config.xml in the working directory. -->
<clickhouse>
    <!-- A merge's sources stay this long, so that a merge that was badly written can be undone. -->
    <merge_tree><old_parts_lifetime>120</old_parts_lifetime></merge_tree>
</clickhouse>
