apiVersion: 1
providers:
  - name: cleancross
    folder: cleancross
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/cleancross
