// The loop inside Kafka Streams, with its state in a map: a state store would be far slower.
// It speaks the protocol in common.py.

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import org.apache.datasketches.theta.UpdateSketch;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;

public class Streams {
  @JsonIgnoreProperties(ignoreUnknown = true)
  public static class Flow {
    public String src_addr, dst_addr;
    public long bytes;
  }

  static class Entry {
    long flows, bytes;
    final UpdateSketch sources = UpdateSketch.builder().setNominalEntries(1024).build();
  }

  static final ObjectMapper JSON = new ObjectMapper();
  static final ObjectReader FLOWS = JSON.readerFor(Flow.class);
  static final Map<String, Entry> STATE = new HashMap<>();
  static JsonNode job;
  static long seen, warm, done;

  static void take(byte[] value) {
    try {
      Flow flow = FLOWS.readValue(value);
      Entry entry = STATE.computeIfAbsent(flow.dst_addr, key -> new Entry());
      entry.flows++;
      entry.bytes += flow.bytes;
      entry.sources.update(flow.src_addr);
      if (++seen == warm) System.out.println("warm " + seen);
      if (seen == done) answer();
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  static void answer() throws IOException {
    System.out.println("done " + seen);
    Map<String, List<Number>> answers = new HashMap<>();
    for (JsonNode key : job.get("keys")) {
      Entry entry = STATE.get(key.asText());
      answers.put(key.asText(), List.of(entry.flows, entry.bytes, entry.sources.getEstimate()));
    }
    System.out.println(JSON.writeValueAsString(answers));
  }

  public static void main(String[] arguments) throws IOException {
    job = JSON.readTree(arguments[0]);
    warm = job.get("warm").asLong();
    done = job.get("done").asLong();
    JsonNode client = job.get("client");
    Properties settings = new Properties();
    settings.put("application.id", client.get("group.id").asText());
    settings.put("bootstrap.servers", client.get("bootstrap.servers").asText());
    settings.put("consumer.fetch.max.bytes", client.get("fetch.max.bytes").asText());
    settings.put("consumer.fetch.max.wait.ms", client.get("fetch.wait.max.ms").asText());
    settings.put("consumer.max.poll.records", "2000");
    settings.put("commit.interval.ms", "10000");
    List<String> topics = JSON.readerForListOf(String.class).readValue(job.get("topics"));
    StreamsBuilder builder = new StreamsBuilder();
    builder
        .stream(topics, Consumed.with(Serdes.ByteArray(), Serdes.ByteArray()))
        .foreach((key, value) -> take(value));
    new KafkaStreams(builder.build(), settings).start();
  }
}
