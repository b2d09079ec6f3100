// Counts the records of each key with Kafka Streams: exactly once, on one thread, and decoding nothing.
// The first passes warm the JVM up. The last is timed from its first record to its last, without the final commit.

import java.nio.file.Files;
import java.util.Properties;
import java.util.UUID;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.utils.Utils;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;

public class CountPerKey {
    static final int WARM_UPS = 2;

    public static void main(String[] args) throws Exception {
        double seconds = 0;
        for (int pass = 0; pass <= WARM_UPS; pass++) {
            seconds = count(args[0], args[1], Long.parseLong(args[2]));
        }
        System.out.println("{\"seconds\": " + seconds + "}");
    }

    static double count(String bootstrap, String topic, long total) throws Exception {
        var folder = Files.createTempDirectory("streams");
        var settings = new Properties();
        settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, bootstrap);
        settings.put(StreamsConfig.APPLICATION_ID_CONFIG, "count-" + UUID.randomUUID());
        settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
        settings.put(StreamsConfig.NUM_STREAM_THREADS_CONFIG, 1);
        settings.put(StreamsConfig.STATE_DIR_CONFIG, folder.toString());

        long[] seen = {0}, began = {0};
        var done = new CountDownLatch(1);
        var builder = new StreamsBuilder();
        builder.stream(topic, Consumed.with(Serdes.String(), Serdes.ByteArray()))
            .peek((key, value) -> {
                if (seen[0]++ == 0) began[0] = System.nanoTime();
                if (seen[0] == total) done.countDown();
            })
            .groupByKey()
            .count(Materialized.with(Serdes.String(), Serdes.Long()));

        double seconds;
        try (var streams = new KafkaStreams(builder.build(), settings)) {
            streams.start();
            done.await();
            seconds = (System.nanoTime() - began[0]) / 1e9;
        }
        Utils.delete(folder.toFile());
        return seconds;
    }
}
