// Transactions in memory, in the manner of Silo: a transaction collects its reads and writes, checks
// the versions that it read, and commits. Old values are freed an epoch later. The load is the two
// commonest transactions of TPC-C, New-Order and Payment, on one warehouse and one thread.
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "../workload.h"

namespace {

constexpr unsigned DISTRICTS = 10, CUSTOMERS = 300, ITEMS = 10000, EPOCH = 256;

// A row is a number, and then text that fills it to its size in TPC-C.
struct Row {
    Row(uint64_t number, size_t size) : bytes(size, '.') { set(number); }

    uint64_t number() const {
        uint64_t value;
        memcpy(&value, bytes.data(), sizeof value);
        return value;
    }

    void set(uint64_t value) { memcpy(bytes.data(), &value, sizeof value); }

    std::string bytes;
};

struct Record {
    uint64_t version = 0;
    std::unique_ptr<Row> row;
};

using Table = std::map<uint64_t, Record>;

struct Database {
    Table warehouse, district, customer, item, stock, order, order_line, history;
    uint64_t commits = 0;
    std::vector<std::unique_ptr<Row>> retired;
};

class Transaction {
  public:
    explicit Transaction(Database &database) : database(database) {}

    // It sees its own writes.
    Row read(Table &table, uint64_t key) {
        Record &record = table.at(key);
        for (auto write = writes.rbegin(); write != writes.rend(); ++write) {
            if (write->first == &record) return *write->second;
        }
        reads.emplace_back(&record, record.version);
        return *record.row;
    }

    void write(Table &table, uint64_t key, Row row) {
        writes.emplace_back(&table[key], std::make_unique<Row>(std::move(row)));
    }

    // Gives the row's number as it was.
    uint64_t add(Table &table, uint64_t key, uint64_t amount) {
        Row row = read(table, key);
        uint64_t before = row.number();
        row.set(before + amount);
        write(table, key, std::move(row));
        return before;
    }

    void commit() {
        for (auto [record, version] : reads) check(record->version == version, "no read is stale");
        if (++database.commits % EPOCH == 0) database.retired.clear();
        for (auto &[record, row] : writes) {
            if (record->row) database.retired.push_back(std::move(record->row));
            *record = {database.commits, std::move(row)};
        }
    }

  private:
    Database &database;
    std::vector<std::pair<Record *, uint64_t>> reads;
    std::vector<std::pair<Record *, std::unique_ptr<Row>>> writes;
};

void new_order(Database &database, uint64_t *random) {
    Transaction own(database);
    unsigned district = below(random, DISTRICTS), lines = 5 + below(random, 11);
    own.read(database.warehouse, 0);
    own.read(database.customer, district * CUSTOMERS + below(random, CUSTOMERS));
    uint64_t order = own.add(database.district, district, 1) * DISTRICTS + district;
    own.write(database.order, order, Row(lines, 24));
    for (unsigned line = 0; line < lines; line++) {
        unsigned item = below(random, ITEMS), quantity = 1 + below(random, 10);
        own.read(database.item, item);
        own.add(database.stock, item, quantity);
        own.write(database.order_line, order * 16 + line, Row(quantity, 54));
    }
    own.commit();
}

void payment(Database &database, uint64_t *random) {
    Transaction own(database);
    unsigned amount = 1 + below(random, 5000);
    own.add(database.warehouse, 0, amount);
    own.add(database.customer, below(random, DISTRICTS * CUSTOMERS), amount);
    own.write(database.history, database.commits, Row(amount, 46));
    own.commit();
}

void fill(Table &table, unsigned rows, size_t size) {
    for (unsigned key = 0; key < rows; key++) table[key].row = std::make_unique<Row>(0, size);
}

uint64_t sum(const Table &table) {
    uint64_t total = 0;
    for (const auto &[key, record] : table) total += record.row->number();
    return total;
}

} // namespace

int main(int argc, char **argv) {
    unsigned measured = chosen_scale(argc, argv, 2000, 50), warm = measured / 4;
    Database database;
    fill(database.warehouse, 1, 89);
    fill(database.district, DISTRICTS, 95);
    fill(database.customer, DISTRICTS * CUSTOMERS, 655);
    fill(database.item, ITEMS, 82);
    fill(database.stock, ITEMS, 306);
    uint64_t random = SEED;
    for (unsigned done = 0; done < warm + measured; done++) {
        if (done == warm) memento_roi_begin();
        (below(&random, 2) ? new_order : payment)(database, &random);
    }
    memento_roi_end();

    uint64_t paid = sum(database.history);
    check(sum(database.warehouse) == paid && sum(database.customer) == paid, "the money adds up");
    check(sum(database.district) == database.order.size(), "each order has its own number");
    check(sum(database.order) == database.order_line.size(), "each order has its lines");
    check(sum(database.stock) == sum(database.order_line), "the stock gave what was ordered");
    printf("transactions: %zu orders and %zu payments\n", database.order.size(),
           database.history.size());
}
