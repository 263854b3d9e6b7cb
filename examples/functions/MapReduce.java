import java.util.HashMap;
import java.util.Map;

/** Counts words in a chain of two functions. The first lists each shard's counts, and the second adds them up. */
public final class MapReduce {
    private static final int SHARDS = 4;

    private MapReduce() {}

    public static String map(String event) {
        var listed = new StringBuilder();
        long random = 1;
        for (int shard = 0; shard < SHARDS; shard++) {
            Map<String, Integer> counts = new HashMap<>();
            for (int n = Integer.parseInt(event) / SHARDS; n > 0; n--) {
                random = random * 16807 % 2147483647;
                String word = "w" + random % 600;
                counts.put(word, counts.getOrDefault(word, 0) + 1);
            }
            for (Map.Entry<String, Integer> count : counts.entrySet()) {
                listed.append(count.getKey()).append('=').append(count.getValue()).append(' ');
            }
        }
        return listed.toString();
    }

    /** Gives the count of the most common word. */
    public static int reduce(String event) {
        Map<String, Integer> totals = new HashMap<>();
        int most = 0;
        for (String pair : event.split(" ")) {
            String[] parts = pair.split("=");
            int total = totals.getOrDefault(parts[0], 0) + Integer.parseInt(parts[1]);
            totals.put(parts[0], total);
            most = Math.max(most, total);
        }
        return most;
    }
}
