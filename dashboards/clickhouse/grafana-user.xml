<!-- For ClickHouse's users.d. Anyone who can open a dashboard can send SQL as this user, so it
     reads only what the panels need: not the analysts' case notes. A view needs its tables too. -->
<clickhouse>
  <profiles>
    <grafana>
      <readonly>1</readonly>
      <max_execution_time>60</max_execution_time>
      <max_memory_usage>2000000000</max_memory_usage>
      <constraints>
        <!-- The plugin sets this on every query. -->
        <max_execution_time>
          <min>1</min>
          <max>120</max>
          <changeable_in_readonly/>
        </max_execution_time>
      </constraints>
    </grafana>
  </profiles>
  <users>
    <grafana>
      <password from_env="GRAFANA_READER_PASSWORD"/>
      <networks><ip>::/0</ip></networks>
      <profile>grafana</profile>
      <quota>default</quota>
      <grants>
        <query>GRANT SELECT ON cleancross.alerts</query>
        <query>GRANT SELECT ON cleancross.alert_revisions</query>
        <query>GRANT SELECT ON cleancross.current_alerts</query>
        <query>GRANT SELECT ON cleancross.alert_queue</query>
        <query>GRANT SELECT ON cleancross.alert_gains</query>
        <query>GRANT SELECT ON cleancross.current_cases</query>
        <query>GRANT SELECT ON cleancross.case_decisions</query>
        <query>GRANT SELECT(alert_id, revision, action, assignee, disposition, at, height, hash) ON cleancross.case_history</query>
        <query>GRANT SELECT ON cleancross.findings</query>
        <query>GRANT SELECT ON cleancross.current_findings</query>
        <query>GRANT SELECT ON cleancross.health_alerts</query>
        <query>GRANT SELECT ON cleancross.current_health_alerts</query>
        <query>GRANT SELECT ON cleancross.events</query>
        <query>GRANT SELECT ON cleancross.quotes</query>
        <query>GRANT SELECT ON cleancross.feed_activity</query>
        <query>GRANT SELECT ON cleancross.rejects</query>
        <query>GRANT SELECT ON cleancross.resent_rejects</query>
        <query>GRANT SELECT ON cleancross.current_rejects</query>
        <query>GRANT SELECT ON cleancross.tallies</query>
        <query>GRANT SELECT ON cleancross.reconciliation</query>
      </grants>
    </grafana>
  </users>
</clickhouse>
