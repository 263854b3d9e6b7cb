/* Debian's SQLite library on a table in memory. The stream's puts fill the table, and every later
 * request is a SELECT of its key, parsed from text. The connection's own pool of small objects is
 * off, so that they come from malloc, unless LOOKASIDE is in the environment. */
#include "stream.h"

/* From sqlite3.h, which the sysroot does not have. */
typedef struct sqlite3 sqlite3;
typedef int row_callback(void *context, int count, char **columns, char **names);
int sqlite3_open(const char *path, sqlite3 **database);
int sqlite3_exec(sqlite3 *database, const char *sql, row_callback *row, void *context, char **error);
const char *sqlite3_errmsg(sqlite3 *database);
int sqlite3_db_config(sqlite3 *database, int option, ...);
int sqlite3_close(sqlite3 *database);
enum { SQLITE_DBCONFIG_LOOKASIDE = 1001 };

struct query {
    char sql[64];
    struct value expected;
    unsigned rows;
};

static int check_row(void *context, int count, char **columns, char **names) {
    (void)names;
    struct query *query = context;
    struct value value = query->expected;
    check(count == 1 && strlen(columns[0]) == (size_t)value.size, "a value keeps its size");
    check(memcmp(columns[0], value.bytes, value.size) == 0, "a key has the value that was put");
    query->rows++;
    return 0;
}

static void execute(sqlite3 *database, const char *sql, struct query *query) {
    if (sqlite3_exec(database, sql, query ? check_row : NULL, query, NULL) == 0) return;
    fprintf(stderr, "%s: %s\n", sql, sqlite3_errmsg(database));
    exit(1);
}

int main(int argc, char **argv) {
    unsigned requests = chosen_scale(argc, argv, 3200, 128);
    struct stream stream = new_stream(requests);
    sqlite3 *database;
    check(sqlite3_open(":memory:", &database) == 0, "the database opens");
    if (!getenv("LOOKASIDE")) {
        int error = sqlite3_db_config(database, SQLITE_DBCONFIG_LOOKASIDE, NULL, 0, 0);
        check(error == 0, "the lookaside can be turned off");
    }
    execute(database, "CREATE TABLE items (key TEXT PRIMARY KEY, value TEXT)", NULL);
    for (unsigned i = 0; i < stream.keys; i++) {
        char sql[64 + LARGEST_VALUE];
        struct request put = next_request(&stream);
        snprintf(sql, sizeof sql, "INSERT INTO items VALUES ('key:%08u', '%.*s')", put.key,
                 put.value.size, put.value.bytes);
        execute(database, sql, NULL);
    }

    unsigned warm = stream.warm_up - stream.keys, all = warm + requests;
    struct query queries[all];
    for (struct query *query = queries; query < queries + all; query++) {
        unsigned key = below(&stream.random, stream.keys);
        *query = (struct query){.expected = stream.values[key]};
        snprintf(query->sql, sizeof query->sql, "SELECT value FROM items WHERE key = 'key:%08u'", key);
    }
    for (unsigned i = 0; i < all; i++) {
        if (i == warm) memento_roi_begin();
        execute(database, queries[i].sql, &queries[i]);
        check(queries[i].rows == 1, "a key has one row");
    }
    memento_roi_end();

    check(sqlite3_close(database) == 0, "the database closes");
    printf("sqlite: %u queries on %u keys\n", requests, stream.keys);
    free(stream.values);
}
