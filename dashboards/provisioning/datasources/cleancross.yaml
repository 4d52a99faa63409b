apiVersion: 1
datasources:
  - name: cleancross
    uid: cleancross
    type: grafana-clickhouse-datasource
    access: proxy
    editable: false
    jsonData:
      host: clickhouse
      port: 9000
      protocol: native
      username: grafana
      defaultDatabase: cleancross
    secureJsonData:
      password: $GRAFANA_READER_PASSWORD
