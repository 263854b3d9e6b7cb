import java.util.HashMap;
import java.util.Map;

/** Counts the different words of a text. */
public final class WordCount {
    private WordCount() {}

    public static int handler(String event) {
        var text = new StringBuilder();
        for (long n = Integer.parseInt(event), random = 1; n > 0; n--) {
            random = random * 16807 % 2147483647;
            text.append("Word").append(random % 3000).append(' ');
        }
        Map<String, Integer> counts = new HashMap<>();
        for (String word : text.toString().split(" ")) {
            counts.put(word, counts.getOrDefault(word, 0) + 1);
        }
        return counts.size();
    }
}
