// Integer, floating-point and hash-table work, hot enough for HotSpot to optimise it.

import java.util.HashSet;

final class Hot {
    private Hot() {}

    private static String churn(int rounds) {
        int hash = 0;
        double sum = 0.5;
        var seen = new HashSet<Integer>();
        for (int i = 0; i < rounds; i++) {
            hash = (hash * 31 + i) ^ (hash >>> 7);
            sum = sum * 0.999 + Math.sqrt(i) / (i % 7 + 1);
            if (i % 100 == 0) {
                seen.add(hash & 0xffff);
            }
        }
        return hash + " " + (long) (sum * 0x1p32) + " " + seen.size();
    }

    public static void main(String[] args) {
        System.out.println("answer " + churn(1_000_000));
    }
}
