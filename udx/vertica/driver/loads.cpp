// Runs the stages of a load one after another, and holds each to the stream protocol.

#include "driver.h"

namespace {

using Length = std::remove_pointer<decltype(LengthBuffer::buf)>::type;

struct Stream {
    std::string bytes;
    std::vector<Length> lengths;
};

// Offers a stream piece by piece, each in memory of its own. A length may come before its bytes.
class Input {
public:
    Input(const Stream &stream, size_t size) : stream(stream), usual(size), size(size) { offer(); }

    void refill() {
        require(state == OK, "INPUT_NEEDED at END_OF_FILE");
        require(data.offset <= data.size && lengths.offset <= lengths.size,
                "an offset is past its buffer");
        size = data.offset + lengths.offset > 0 ? usual : 2 * size;
        byte += data.offset;
        length += lengths.offset;
        offer();
    }

    void checkUsed() const {
        require(state == END_OF_FILE && data.offset == data.size && lengths.offset == lengths.size,
                "DONE with input left");
    }

    DataBuffer data;
    LengthBuffer lengths;
    InputState state;

private:
    template <class Item, class All>
    static std::vector<Item> part(const All &all, size_t first, size_t most) {
        return {all.begin() + first, all.begin() + std::min(all.size(), first + most)};
    }

    void offer() {
        heldBytes = part<char>(stream.bytes, byte, size);
        heldLengths = part<Length>(stream.lengths, length, size);
        data = {heldBytes.data(), heldBytes.size(), 0};
        lengths = {heldLengths.data(), heldLengths.size(), 0};
        const bool isAll = byte + data.size == stream.bytes.size() &&
                           length + lengths.size == stream.lengths.size();
        state = isAll ? END_OF_FILE : OK;
    }

    const Stream &stream;
    const size_t usual;
    size_t size, byte = 0, length = 0;
    std::vector<char> heldBytes;
    std::vector<Length> heldLengths;
};

class Output {
public:
    explicit Output(size_t size) : usual(size) { offer(size); }

    // One that was left empty is too small.
    void flush() {
        require(data.offset <= data.size && lengths.offset <= lengths.size,
                "an offset is past its buffer");
        stream.bytes.append(data.buf, data.offset);
        stream.lengths.insert(stream.lengths.end(), lengths.buf, lengths.buf + lengths.offset);
        require(data.size < 1 << 28, "OUTPUT_NEEDED without end");
        offer(data.offset + lengths.offset > 0 ? usual : 2 * data.size);
    }

    Stream stream;
    DataBuffer data;
    LengthBuffer lengths;

private:
    void offer(size_t size) {
        heldBytes.reset(new char[size]);
        heldLengths.reset(new Length[usual]);
        data = {heldBytes.get(), size, 0};
        lengths = {heldLengths.get(), usual, 0};
    }

    const size_t usual;
    std::unique_ptr<char[]> heldBytes;
    std::unique_ptr<Length[]> heldLengths;
};

// The server cancels a load by calling it no more. Without lengths it may use either method.
class Load {
public:
    explicit Load(const Statement &statement)
        : statement(statement),
          deadline(Clock::now() + std::chrono::milliseconds(statement.cancel)) {}

    Stream read(Server &server, UDSource &source) {
        Output output(statement.buffer);
        for (StreamState state = KEEP_GOING; state != DONE; output.flush()) {
            state = source.process(server, output.data);
            require(state != INPUT_NEEDED && state != REJECT,
                    "a source asks for input, or rejects");
        }
        return output.stream;
    }

    Stream filter(Server &server, UDFilter &filter, const Stream &stream) {
        Input input(stream, statement.buffer);
        Output output(statement.buffer);
        filter.setup(server);
        while (!isCancelled()) {
            const StreamState state =
                filter.useSideChannel() && (!stream.lengths.empty() || statement.buffer % 2 == 0)
                    ? filter.processWithMetadata(server, input.data, input.lengths, input.state,
                                                 output.data, output.lengths)
                    : filter.process(server, input.data, input.state, output.data);
            require(state != REJECT, "a filter rejects");
            if (state == INPUT_NEEDED) input.refill();
            if (state == OUTPUT_NEEDED || state == DONE) output.flush();
            if (state != DONE) continue;
            input.checkUsed();
            break;
        }
        filter.destroy(server);
        return output.stream;
    }

    std::string parse(Server &server, UDParser &parser, const Stream &stream) {
        Input input(stream, statement.buffer);
        SizedColumnTypes columns = statement.columns;
        Rows rows(columns, std::min<size_t>(statement.buffer, 1024));
        std::string rejects;
        parser.setStreamWriter(&rows);
        parser.setup(server, columns);
        while (!isCancelled()) {
            const StreamState state =
                parser.useSideChannel() && (!stream.lengths.empty() || statement.buffer % 2 == 0)
                    ? parser.processWithMetadata(server, input.data, input.lengths, input.state)
                    : parser.process(server, input.data, input.state);
            require(state != OUTPUT_NEEDED, "a parser asks for output");
            if (state == INPUT_NEEDED) input.refill();
            if (state == REJECT) {
                const RejectedRecord record = parser.getRejectedRecord();
                rejects += "reject: " + record.reason + ": " +
                           std::string(record.data, record.length) + "\n";
            }
            if (state != DONE) continue;
            input.checkUsed();
            break;
        }
        parser.destroy(server, columns);
        return rows.finish() + rejects;
    }

    bool isCancelled() const { return statement.cancel > 0 && Clock::now() > deadline; }

private:
    const Statement &statement;
    const Clock::time_point deadline;
};

// Each message is in brackets.
std::string show(const Stream &stream) {
    std::string text;
    size_t start = 0;
    for (Length length : stream.lengths) {
        text += "[" + stream.bytes.substr(start, length) + "]";
        start += length;
    }
    require(stream.lengths.empty() || start == stream.bytes.size(),
            "the lengths do not add up to the bytes");
    return text + stream.bytes.substr(start) + "\n";
}

}  // namespace

std::string runLoad(const Statement &statement, std::string &log) {
    Load load(statement);
    std::deque<Server> servers;
    std::vector<std::function<void(Stream &)>> stages;
    std::string text;
    ParamWriter planned;
    NodeSpecifyingPlanContext context(planned, {"first", "second"}, false);
    for (const Call &call : statement.calls) {
        servers.emplace_back(statement, call, log);
        Server *server = &servers.back();
        const bool isLast = &call == &statement.calls.back();
        if (call.factory->getUDXFactoryType() == UDXFactory::LOAD_SOURCE) {
            auto *factory = static_cast<SourceFactory *>(call.factory);
            factory->plan(*server, context);
            require(context.getTargetNodes() == std::vector<std::string>{"second"},
                    "a source runs on other nodes");
            UDSource *source = &server->own(factory->prepareUDSources(*server, context).at(0));
            stages.push_back([=, &load](Stream &stream) { stream = load.read(*server, *source); });
        } else if (call.factory->getUDXFactoryType() == UDXFactory::LOAD_FILTER) {
            auto *factory = static_cast<FilterFactory *>(call.factory);
            factory->plan(*server, context);
            UDFilter *filter = &server->own(factory->prepare(*server, context));
            stages.push_back([=, &load, &text](Stream &stream) {
                stream = load.filter(*server, *filter, stream);
                if (isLast) text += show(stream);
            });
        } else {
            auto *factory = static_cast<ParserFactory *>(call.factory);
            PerColumnParamReader options;
            for (const auto &format : statement.formats) {
                server->add(options.getColumnParamReader(format.first), "format", format.second);
            }
            factory->plan(*server, options, context);
            UDParser *parser =
                &server->own(factory->prepare(*server, options, context, statement.columns));
            stages.push_back([=, &load, &text](Stream &stream) {
                text += load.parse(*server, *parser, stream);
            });
        }
    }
    // The same objects serve one source after another.
    for (size_t source = 0; source < statement.sources; source++) {
        Stream stream = {statement.input, {statement.lengths.begin(), statement.lengths.end()}};
        for (const auto &stage : stages) stage(stream);
    }
    if (load.isCancelled()) throw ServerError("the server cancelled the load");
    return text;
}
