import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/** Sorts boxed numbers, and gives their median. */
public final class Sort {
    private Sort() {}

    public static int handler(String event) {
        int size = Integer.parseInt(event);
        List<Integer> numbers = new ArrayList<>();
        for (long n = 0, random = 1; n < size; n++) {
            random = random * 16807 % 2147483647;
            numbers.add((int) random);
        }
        Collections.sort(numbers);
        return numbers.get(size / 2);
    }
}
