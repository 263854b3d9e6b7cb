import java.io.BufferedReader;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.nio.charset.StandardCharsets;
import java.util.HashMap;
import java.util.Map;
import sun.misc.Unsafe;

/** Serves one handler on OpenJDK. docs/studies/desiccant.md describes the lines that it reads and writes. */
public final class MementoAdapter {
    private static final FileOutputStream OUT = new FileOutputStream(FileDescriptor.out);

    private MementoAdapter() {}

    private static void reply(String status, long live, Object answer) throws IOException {
        String text = String.valueOf(answer).replace("\n", "\\n");
        long heap = Runtime.getRuntime().totalMemory();
        String line = "\n\u0001" + status + " " + heap + " " + live + " " + text + "\n";
        OUT.write(line.getBytes(StandardCharsets.UTF_8));
    }

    public static void main(String[] arguments) throws IOException {
        Method handler;
        Spaces spaces;
        try {
            // Its first use takes unusual paths through the class library. Once the handler is hot,
            // those would discard its compiled code.
            spaces = new Spaces();
            spaces.releaseFreePages();
            handler = Class.forName(arguments[0]).getDeclaredMethod(arguments[1], String.class);
            handler.setAccessible(true);
        } catch (ReflectiveOperationException | LinkageError error) {
            System.err.println(error.getCause() == null ? error : error.getCause());
            System.exit(1);
            return;
        }
        var in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        reply("ok", 0, null);
        for (String line; (line = in.readLine()) != null; ) {
            try {
                if (line.charAt(0) == 'i') {
                    reply("ok", 0, handler.invoke(null, line.substring(7)));
                    continue;
                }
                System.gc();
                long live = Runtime.getRuntime().totalMemory() - Runtime.getRuntime().freeMemory();
                if (line.charAt(0) == 'r') {
                    spaces.releaseFreePages();
                }
                reply("ok", live, null);
            } catch (InvocationTargetException error) {
                reply("error", 0, error.getCause());
            } catch (ReflectiveOperationException | RuntimeException error) {
                reply("error", 0, error);
            }
        }
    }

    /** The serial collector's spaces, found by the table that HotSpot exports for its debuggers. */
    private static final class Spaces {
        private static final long PAGE = 4096;
        private static final String[] TYPES = {
            "Universe", "GenCollectedHeap", "DefNewGeneration", "TenuredGeneration", "Space", "ContiguousSpace",
        };

        private final Unsafe memory;
        private final Method discard;
        /** Each field's offset, or its address if it is static. */
        private final Map<String, Long> fields = new HashMap<>();
        /** The old generation, both survivor spaces and eden. */
        private final long[] spaces;
        private final long topOffset;
        private final long endOffset;

        private Spaces() throws ReflectiveOperationException {
            Field unsafe = Unsafe.class.getDeclaredField("theUnsafe");
            unsafe.setAccessible(true);
            memory = (Unsafe) unsafe.get(null);
            // This loads the library behind MemorySegment.unload, which is madvise(MADV_DONTNEED).
            Class.forName("sun.nio.ch.IOUtil");
            discard = Class.forName("java.nio.MappedMemoryUtils").getDeclaredMethod("unload0", long.class, long.class);
            discard.setAccessible(true);

            long typeName = exported("gHotSpotVMStructEntryTypeNameOffset");
            long fieldName = exported("gHotSpotVMStructEntryFieldNameOffset");
            long offset = exported("gHotSpotVMStructEntryOffsetOffset");
            long address = exported("gHotSpotVMStructEntryAddressOffset");
            long stride = exported("gHotSpotVMStructEntryArrayStride");
            long known = 0;
            String type = null;
            for (long entry = exported("gHotSpotVMStructs"), name; (name = memory.getLong(entry + typeName)) != 0; entry += stride) {
                if (name != known) {
                    known = name;
                    type = wanted(name);
                }
                if (type != null) {
                    long place = memory.getLong(entry + offset) | memory.getLong(entry + address);
                    fields.put(type + text(memory.getLong(entry + fieldName)), place);
                }
            }
            long heap = read(0, "Universe_collectedHeap");
            long young = read(heap, "GenCollectedHeap_young_gen");
            spaces = new long[] {
                read(read(heap, "GenCollectedHeap_old_gen"), "TenuredGeneration_the_space"),
                read(young, "DefNewGeneration_from_space"),
                read(young, "DefNewGeneration_to_space"),
                read(young, "DefNewGeneration_eden_space"),
            };
            topOffset = place("ContiguousSpace_top");
            endOffset = place("Space_end");
        }

        private long exported(String symbol) throws ReflectiveOperationException {
            Method find = ClassLoader.class.getDeclaredMethod("findNative", ClassLoader.class, String.class);
            find.setAccessible(true);
            return memory.getLong((Long) find.invoke(null, null, symbol));
        }

        /** It reads few bytes, since a hot loop would set the compiler to work. */
        private String wanted(long name) {
            byte first = memory.getByte(name);
            for (String type : TYPES) {
                if (type.charAt(0) == first && memory.getByte(name + type.length()) == 0 && type.equals(text(name))) {
                    return type;
                }
            }
            return null;
        }

        private String text(long address) {
            var text = new StringBuilder();
            for (long at = address; memory.getByte(at) != 0; at++) {
                text.append((char) memory.getByte(at));
            }
            return text.toString();
        }

        private long place(String field) throws NoSuchFieldException {
            if (!fields.containsKey(field)) {
                throw new NoSuchFieldException("this JVM has no " + field);
            }
            return fields.get(field);
        }

        private long read(long object, String field) throws NoSuchFieldException {
            return memory.getLong(object + place(field));
        }

        /** Returns the pages from a space's top to its end, but for a share next to the top. */
        private void release(long space, int sparedEighths) throws ReflectiveOperationException {
            long end = memory.getLong(space + endOffset);
            long top = memory.getLong(space + topOffset);
            long start = (top + (end - top) / 8 * sparedEighths + PAGE - 1) & -PAGE;
            if (start < (end & -PAGE)) {
                discard.invoke(null, start, (end & -PAGE) - start);
            }
        }

        void releaseFreePages() throws ReflectiveOperationException {
            // A thread of the handler's could be allocating in those pages.
            if (Thread.activeCount() > 1) {
                return;
            }
            for (int index = 0; index < spaces.length; index++) {
                // This thread and the compilers may still take an allocation buffer from eden.
                release(spaces[index], index == spaces.length - 1 ? 1 : 0);
            }
        }
    }
}
