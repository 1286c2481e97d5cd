// Runs a scalar function block by block, or a transform over one partition.

#include <future>

#include "driver.h"

namespace {

struct Block {
    size_t rows;
    std::vector<Cells> columns;
};

std::deque<Block> blocksOf(const Statement &statement) {
    std::vector<std::string> lines = split(statement.input, '\n');
    lines.pop_back();
    std::deque<Block> blocks;
    for (size_t first = 0; first < lines.size(); first += statement.buffer) {
        Block block = {std::min(statement.buffer, lines.size() - first), {}};
        for (size_t column = 0; column < statement.columns.getColumnCount(); column++) {
            block.columns.emplace_back(statement.columns.getColumnType(column), block.rows);
        }
        for (size_t row = 0; row < block.rows; row++) {
            const std::vector<std::string> values = split(lines[first + row], '\t');
            for (size_t column = 0; column < block.columns.size(); column++)
                block.columns[column].set(row, values.at(column));
        }
        blocks.push_back(std::move(block));
    }
    return blocks;
}

template <class Base> struct Reader : Base {
    using Base::Base;

    void show(const Block &block, const SizedColumnTypes &types) {
        const bool isFirst = this->cols.empty();
        for (size_t column = 0; column < block.columns.size(); column++) {
            const Cells &cells = block.columns[column];
            if (isFirst) this->addCol(cells.at(0), cells.stride, cells.type);
            this->cols[column] = cells.at(0);
        }
        this->typeMetaData = types;
        this->count = block.rows;
        this->index = 0;
    }
};

// A block is freed once it has been read, as the server's may be.
struct Partition : Reader<PartitionReader> {
    explicit Partition(const Statement &statement)
        : Reader(statement.columns.getColumnCount()),
          blocks(blocksOf(statement)),
          types(statement.columns) {
        show(blocks.at(0), types);
    }

    bool readNextBlock() override {
        blocks.pop_front();
        if (!blocks.empty()) show(blocks.front(), types);
        return !blocks.empty();
    }

    std::deque<Block> blocks;
    const SizedColumnTypes &types;
};

// Calls `cancel` from another thread, unless it is destroyed first.
class Canceller {
public:
    Canceller(int milliseconds, std::function<void()> cancel) {
        if (milliseconds == 0) return;
        std::shared_future<void> ended = end.get_future();
        waiting = std::async(std::launch::async, [=] {
            if (ended.wait_for(std::chrono::milliseconds(milliseconds)) ==
                std::future_status::timeout)
                cancel();
        });
    }

    ~Canceller() { end.set_value(); }

private:
    std::promise<void> end;
    std::future<void> waiting;
};

// With timed runs it gives the nanoseconds of the fastest, and then the results.
std::string scalar(const Statement &statement, Server &server, ScalarFunction &function,
                   const VerticaType &type) {
#ifdef VERTICA_DOUBLE
    Canceller canceller(statement.cancel, [&] { function.cancel(server); });
#endif
    const std::deque<Block> blocks = blocksOf(statement);
    Cells results(type, statement.buffer);
    std::string text;
    Clock::duration best = Clock::duration::max();
    for (size_t run = 0; run <= statement.timedRuns; run++) {
        Clock::duration spent = {};
        for (const Block &block : blocks) {
            Reader<BlockReader> reader(block.columns.size(), block.rows, nullptr);
            reader.show(block, statement.columns);
            BlockWriter writer(results.at(0), results.stride, block.rows, nullptr, type);
            const Clock::time_point start = Clock::now();
            function.processBlock(server, reader, writer);
            spent += Clock::now() - start;
            for (size_t row = 0; run == 0 && row < block.rows; row++)
                text += results.show(row) + "\n";
        }
        if (run > 0) best = std::min(best, spent);
    }
    return statement.timedRuns
               ? std::to_string(std::chrono::nanoseconds(best).count()) + "\n" + text
               : text;
}

void checkPrototype(const Statement &statement, Server &server) {
    ColumnTypes arguments, result;
    statement.calls[0].factory->getPrototype(server, arguments, result);
    std::vector<size_t> places;
    statement.columns.getArgumentColumns(places);
    bool fits = arguments.colTypes.size() == places.size();
    for (size_t at = 0; fits && at < places.size(); at++) {
        fits = arguments.colTypes[at] == statement.columns.getColumnType(places[at]).getTypeOid();
    }
    require(fits || arguments.isVarArgs(), "the function has another prototype");
}

}  // namespace

std::string runFunction(const Statement &statement, std::string &log) {
    UDXFactory *factory = statement.calls[0].factory;
    Server server(statement, statement.calls[0], log);
    checkPrototype(statement, server);
    SizedColumnTypes results;
    factory->getReturnType(server, statement.columns, results);
    std::string text;
    if (factory->getUDXFactoryType() == UDXFactory::FUNCTION) {
        require(results.getColumnCount() == 1, "a scalar function has not one result");
        auto &function =
            server.own(static_cast<ScalarFunctionFactory *>(factory)->createScalarFunction(server));
        function.setup(server, statement.columns);
        text = scalar(statement, server, function, results.getColumnType(0));
        function.destroy(server, statement.columns);
    } else {
        auto &function = server.own(
            static_cast<TransformFunctionFactory *>(factory)->createTransformFunction(server));
        Canceller canceller(statement.cancel, [&] { function.cancel(server); });
        function.setup(server, statement.columns);
        Partition reader(statement);
        Rows writer(results, statement.buffer);
        function.processPartition(server, reader, writer);
        text = writer.finish();
        function.destroy(server, statement.columns);
    }
    return text;
}
