/* Fill a database in memory with SIZE thousand orders, and query and change it. */
#include "driver.h"
#include "sqlite3.h"

/* A database in memory needs no file system, but one must be registered. */
static int no_randomness(sqlite3_vfs *vfs, int length, char *bytes) { return memset(bytes, 0, length), length; }
static sqlite3_vfs no_files = {.iVersion = 1, .mxPathname = 512, .zName = "none", .xRandomness = no_randomness};
int sqlite3_os_init(void) { return sqlite3_vfs_register(&no_files, 1); }
int sqlite3_os_end(void) { return SQLITE_OK; }

static sqlite3 *database;

static int take_row(void *unused, int count, char **values, char **names) {
    while (count--)
        if (values[count]) mix_bytes(values[count], strlen(values[count]));
    return 0;
}

static void run(const char *sql) { REQUIRE(sqlite3_exec(database, sql, take_row, NULL, NULL) == SQLITE_OK); }

static void fill(const char *sql, int rows, int range) {
    sqlite3_stmt *insert;
    REQUIRE(sqlite3_prepare_v2(database, sql, -1, &insert, NULL) == SQLITE_OK);
    while (rows--) {
        sqlite3_bind_text(insert, 1, word(), -1, SQLITE_STATIC);
        for (int i = 2; i <= sqlite3_bind_parameter_count(insert); i++) sqlite3_bind_int(insert, i, below(range));
        REQUIRE(sqlite3_step(insert) == SQLITE_DONE);
        sqlite3_reset(insert);
    }
    sqlite3_finalize(insert);
}

static void work(int size) {
    REQUIRE(sqlite3_open(":memory:", &database) == SQLITE_OK);
    run("CREATE TABLE customers(id INTEGER PRIMARY KEY, name TEXT, region INT);"
        "CREATE TABLE orders(id INTEGER PRIMARY KEY, item TEXT, customer INT, price INT);"
        "CREATE INDEX by_customer ON orders(customer); BEGIN");
    fill("INSERT INTO customers(name, region) VALUES(?, ?)", 100 * size, 40);
    fill("INSERT INTO orders(item, customer, price) VALUES(?, ?, ?)", 1000 * size, 100 * size);
    run("COMMIT; CREATE INDEX by_item ON orders(item, price);"
        "SELECT region, count(*), sum(price) FROM customers c JOIN orders ON customer = c.id GROUP BY 1;"
        "SELECT item, max(price) FROM orders WHERE item LIKE '%a_e%' GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 50;"
        "SELECT sum(r) FROM (SELECT rank() OVER (PARTITION BY region ORDER BY name) r FROM customers);"
        "UPDATE orders SET price = price * 2 + length(item) WHERE id % 3 = 0;"
        "DELETE FROM orders WHERE customer IN (SELECT id FROM customers WHERE region < 8);"
        "SELECT count(DISTINCT upper(item) || price % 10), total(price) FROM orders");
    for (int i = 0; i < 100 * size; i++) {
        char *sql = sqlite3_mprintf("SELECT count(*), min(item) FROM orders WHERE customer = %d", i);
        run(sql);
        sqlite3_free(sql);
    }
    sqlite3_close(database);
}
