# Scrapes one site. The file beside this one, `token`, holds the site file's [http] reader_token.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: classcharge
    authorization:
      credentials_file: token
    static_configs:
      # List every node of the site. Each answers for the whole site, and the rules count it once.
      - targets: ["127.0.0.1:8080"]
        labels: { site: site }
