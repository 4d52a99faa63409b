<!-- For ClickHouse's config.d. Without it, changeable_in_readonly is refused. -->
<clickhouse>
  <access_control_improvements>
    <settings_constraints_replace_previous>true</settings_constraints_replace_previous>
  </access_control_improvements>
</clickhouse>
