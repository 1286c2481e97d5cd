// Plays the server. It reads and writes cells as plain memory, so it shares no accessor with the
// shim.

#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <memory>
#include <stdexcept>

#include "Vertica.h"

using namespace Vertica;
using Pairs = std::vector<std::pair<std::string, std::string>>;
using Clock = std::chrono::steady_clock;

// How the driver spells NULL, in parameters, arguments and results.
const std::string NULL_TEXT = "\\N";

struct Call {
    UDXFactory *factory;
    Pairs parameters;
};

struct Statement {
    // One function, or the stages of a load.
    std::vector<Call> calls;
    SizedColumnTypes columns;
    Pairs formats, session;
    std::string locale = "en_US@collation=binary";
    // A function's rows, with tabs between their values, or a load's bytes.
    std::string input;
    // Those of the messages in the input, if it is made of any.
    std::vector<uint32_t> lengths;
    // The rows of a block, and the bytes and lengths of a buffer.
    size_t buffer = 1024;
    size_t threads = 1, sources = 1, timedRuns = 0;
    // After so many milliseconds, if it is not 0.
    int cancel = 0;
};

// What the library reports, as against a breach of the protocol, which ends the driver.
struct ServerError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

void require(bool holds, const std::string &breach);
std::vector<std::string> split(const std::string &text, char separator);

// One column of a block. It is left unset, so that valgrind sees a cell that nobody wrote.
class Cells {
public:
    Cells(const VerticaType &type, size_t rows);
    char *at(size_t row) const { return memory.get() + row * stride; }
    void set(size_t row, const std::string &text);
    std::string show(size_t row) const;

    VerticaType type;
    size_t stride;

private:
    std::unique_ptr<char[]> memory;
};

// Collects the rows of a transform or a parser as text.
class Rows : public StreamWriter {
public:
    Rows(const SizedColumnTypes &types, size_t rows);
    bool getWriteableBlock() override;
    std::string finish();

private:
    std::vector<Cells> block;
    std::string text;
};

// What one call sees of the server.
class Server : public ServerInterface, VTAllocator {
public:
    Server(const Statement &statement, const Call &call, std::string &log);
    ~Server();
    void *alloc(size_t bytes) override;
    void add(ParamReader &reader, const std::string &name, const std::string &text,
             VerticaType type = {VarcharOID, 65004});

    // The object is in the pool, and so is destructed but never deleted.
    template <class Object> Object &own(Object *object) {
        destructors.push_back([=] { object->~Object(); });
        return *object;
    }

#ifndef VERTICA_DOUBLE
    // The SDK of 8.1 wants these too. The shim calls none.
    using Relation = RelationDescription;
    const UDFileSystem *getFileSystem(const char *) override { std::abort(); }
    void listTables(const Relation &, std::vector<Oid> &, bool) override { std::abort(); }
    void listProjections(const Relation &, std::vector<Oid> &, bool) override { std::abort(); }
    void listTableProjections(const Relation &, std::vector<Oid> &, bool) override { std::abort(); }
    void listDerivedTables(const Relation &, std::vector<Oid> &, bool) override { std::abort(); }
    bool describeTable(Relation &, bool) override { std::abort(); }
    bool describeProjection(Relation &, bool) override { std::abort(); }
    bool describeFunction(FunctionDescription &, bool) override { std::abort(); }
    bool describeType(TypeDescription &, bool) override { std::abort(); }
    bool describeBlob(const BlobIdentifier &, BlobDescription &, bool) override { std::abort(); }
    std::vector<BlobDescription> listBlobs(BlobIdentifier::Namespace) override { std::abort(); }
#endif

private:
    static void write(ServerInterface *server, const char *format, va_list values);

    std::string &logged;
    std::deque<Cells> values;
    std::vector<std::unique_ptr<char[]>> pool;
    std::vector<std::function<void()>> destructors;
};

std::string runFunction(const Statement &statement, std::string &log);
std::string runLoad(const Statement &statement, std::string &log);
