/** Halves an image until one pixel is left, and gives that pixel. */
public final class Resize {
    private Resize() {}

    public static int handler(String event) {
        int side = Integer.parseInt(event);
        int[][] image = new int[side][side];
        for (int y = 0; y < side; y++) {
            for (int x = 0; x < side; x++) {
                image[y][x] = (x ^ y) & 255;
            }
        }
        while (image.length > 1) {
            image = halve(image);
        }
        return image[0][0];
    }

    private static int[][] halve(int[][] image) {
        int[][] half = new int[image.length / 2][image.length / 2];
        for (int y = 0; y < half.length; y++) {
            int[] upper = image[2 * y];
            int[] lower = image[2 * y + 1];
            for (int x = 0; x < half.length; x++) {
                half[y][x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) / 4;
            }
        }
        return half;
    }
}
