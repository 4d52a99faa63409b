import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;

/**
 * A Flink SQL temporal join of legs to quotes, in one process. It has its fastest settings: state
 * on the heap, objects reused, and no checkpoints.
 */
public class TemporalJoin {
  public static void main(String[] args) throws Exception {
    String address = args[0], quotes = args[1], legs = args[2];
    Configuration settings = new Configuration();
    settings.setString("parallelism.default", "1");
    settings.setString("pipeline.object-reuse", "true");
    settings.setString("state.backend.type", "hashmap");
    settings.setString("rest.bind-address", "127.0.0.1");
    settings.setString("jobmanager.bind-host", "127.0.0.1");
    settings.setString("taskmanager.bind-host", "127.0.0.1");
    TableEnvironment tables =
        TableEnvironment.create(
            EnvironmentSettings.newInstance().withConfiguration(settings).build());

    String table =
        """
        CREATE TABLE %s (
          ts BIGINT, series STRING, %s,
          happened AS TO_TIMESTAMP_LTZ(ts / 1000000, 3),
          WATERMARK FOR happened AS happened - INTERVAL '0.001' SECOND
        ) WITH (
          'connector' = 'kafka', 'format' = 'json',
          'properties.bootstrap.servers' = '%s', 'topic' = '%s',
          'scan.startup.mode' = 'earliest-offset', 'scan.bounded.mode' = 'latest-offset'
        )""";
    tables.executeSql(
        table.formatted("quotes", "bid DECIMAL(12, 4), ask DECIMAL(12, 4)", address, quotes));
    tables.executeSql(
        table.formatted("legs", "cross_id STRING, price DECIMAL(12, 4)", address, legs));
    tables.executeSql(
        """
        CREATE VIEW nbbo AS SELECT series, bid, ask, happened FROM (
          SELECT *, ROW_NUMBER() OVER (PARTITION BY series ORDER BY happened DESC) AS age
          FROM quotes
        ) WHERE age = 1""");
    tables
        .executeSql(
            """
            SELECT cross_id, IF(price BETWEEN bid AND ask, 'pass', 'fail')
            FROM legs JOIN nbbo FOR SYSTEM_TIME AS OF legs.happened ON legs.series = nbbo.series""")
        .collect()
        .forEachRemaining(
            row -> System.out.println("verdict " + row.getField(0) + " " + row.getField(1)));
    System.exit(0);
  }
}
