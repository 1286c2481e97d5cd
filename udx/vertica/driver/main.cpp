// Loads the library as the server does, and runs the statements that its arguments describe.
//
//     driver LIBRARY [WORD=VALUE ... run]...
//
//     call=FACTORY, set=NAME=VALUE        a function or the next stage, and its parameters
//     column=NAME:TYPE[:SIZE[:SCALE]]     an argument or a target column; partition= is one of OVER
//     format=COLUMN=TEXT, session=NAME=VALUE, locale=
//     input=FILE, lengths=N,N,...         rows or bytes, and the messages among those
//     buffer=, threads=, sources=, cancel=, timed=    see Statement
//     list                                prints the library's factories
//
// Each statement prints its results or its error, then its log, then a line of two hyphens.

#include <dlfcn.h>

#include <csignal>
#include <fstream>
#include <future>
#include <iostream>
#include <sstream>

#include "driver.h"

void require(bool holds, const std::string &breach) {
    if (holds) return;
    std::cerr << "driver: " << breach << std::endl;
    std::_Exit(2);
}

std::vector<std::string> split(const std::string &text, char separator) {
    std::vector<std::string> parts(1);
    for (char each : text) each == separator ? parts.emplace_back() : parts.back().push_back(each);
    return parts;
}

namespace {

const int SIGNALS[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE};

void onSignal(int) { require(false, "a signal has reached the server's handler"); }

void checkHandlers() {
    for (int number : SIGNALS) {
        struct sigaction action;
        sigaction(number, nullptr, &action);
        require(action.sa_handler == onSignal, "the library has replaced a signal handler");
    }
}

void report(int, const std::string &message, const char *, int) { throw ServerError(message); }

template <class Function> Function *find(void *library, const std::string &name) {
    void *symbol = dlsym(library, name.c_str());
    require(symbol, "the library lacks " + name);
    return reinterpret_cast<Function *>(symbol);
}

std::pair<std::string, std::string> halves(const std::string &text) {
    const size_t at = text.find('=');
    return {text.substr(0, at), at == std::string::npos ? "" : text.substr(at + 1)};
}

VerticaType typeOf(const std::vector<std::string> &parts) {
    static const std::map<std::string, Oid> oids = {
        {"bool", 5},         {"int", 6},       {"float", 7},   {"char", 8},
        {"varchar", 9},      {"date", 10},     {"time", 11},   {"timestamp", 12},
        {"timestamptz", 13}, {"interval", 14}, {"timetz", 15}, {"numeric", 16},
        {"varbinary", 17},   {"months", 114},  {"long", 115},  {"longbinary", 116},
        {"binary", 117}};
    const VerticaType plain(oids.at(parts.at(1)), -1);
    if (parts.size() == 2) return plain;
    const int size = std::stoi(parts[2]);
    const int modifier = plain.isNumeric() ? (size << 16 | std::stoi(parts.at(3))) + 4
                                           : size + 4 * plain.isStringType();
    return {plain.getTypeOid(), modifier};
}

const char *kindOf(UDXFactory &factory) {
    switch (factory.getUDXFactoryType()) {
    case UDXFactory::FUNCTION: return "FUNCTION";
    case UDXFactory::TRANSFORM: return "TRANSFORM FUNCTION";
    case UDXFactory::LOAD_SOURCE: return "SOURCE";
    case UDXFactory::LOAD_FILTER: return "FILTER";
    default: return "PARSER";
    }
}

void read(Statement &statement, const std::string &word, const std::string &value, void *library) {
    const std::vector<std::string> parts = split(value, word == "lengths" ? ',' : ':');
    if (word == "call")
        statement.calls.push_back({find<UDXFactory *()>(library, "get" + value + "Factory")(), {}});
    else if (word == "set") statement.calls.back().parameters.push_back(halves(value));
    else if (word == "column") statement.columns.addArg(typeOf(parts), parts[0]);
    else if (word == "partition") statement.columns.addPartitionColumn(typeOf(parts), parts[0]);
    else if (word == "format") statement.formats.push_back(halves(value));
    else if (word == "session") statement.session.push_back(halves(value));
    else if (word == "locale") statement.locale = value;
    else if (word == "buffer") statement.buffer = std::stoul(value);
    else if (word == "threads") statement.threads = std::stoul(value);
    else if (word == "sources") statement.sources = std::stoul(value);
    else if (word == "timed") statement.timedRuns = std::stoul(value);
    else if (word == "cancel") statement.cancel = std::stoi(value);
    else if (word == "lengths")
        for (const std::string &part : parts) statement.lengths.push_back(std::stoul(part));
    else {
        std::ifstream file(value, std::ios::binary);
        require(word == "input" && file, "cannot use " + word + "=" + value);
        statement.input.assign(std::istreambuf_iterator<char>(file), {});
    }
}

// After an error it calls no `destroy`, which the server does not promise either.
std::string run(const Statement &statement) {
    const UDXFactory::UDXType type = statement.calls.at(0).factory->getUDXFactoryType();
    std::string text, log;
    try {
        text =
            (type == UDXFactory::FUNCTION || type == UDXFactory::TRANSFORM ? runFunction : runLoad)(
                statement, log);
    } catch (const ServerError &error) {
        text = std::string("error: ") + error.what() + "\n";
    }
    return text + log;
}

std::string runAll(const Statement &statement) {
    std::vector<std::future<std::string>> threads;
    while (threads.size() < statement.threads)
        threads.push_back(std::async(std::launch::async, run, std::cref(statement)));
    const std::string text = threads[0].get();
    for (size_t other = 1; other < threads.size(); other++)
        require(threads[other].get() == text, "the threads disagree");
    return text;
}

}  // namespace

int main(int count, char **words) {
    require(count > 1, "usage: driver LIBRARY [WORD=VALUE ... run]...");
    for (int number : SIGNALS) std::signal(number, onSignal);
    void *library = dlopen(words[1], RTLD_NOW | RTLD_LOCAL);
    if (!library) require(false, dlerror());
    find<void(decltype(report) *, void *, void *, void *)>(
        library, "setup_global_function_pointers")(report, nullptr, nullptr, nullptr);

    Statement statement;
    for (int at = 2; at < count; at++) {
        const auto word = halves(words[at]);
        if (word.first == "list") {
            for (const std::string &name :
                 find<UserLibraryManifest *()>(library, "get_library_manifest")()->objNames) {
                std::cout << kindOf(*find<UDXFactory *()>(library, "get" + name)()) << " " << name
                          << "\n";
            }
        } else if (word.first == "run") {
            std::cout << runAll(statement) << "--" << std::endl;
            statement = Statement();
            checkHandlers();
        } else {
            read(statement, word.first, word.second, library);
        }
    }
    // As after DROP LIBRARY. Its code must stay, since its threads still run.
    dlclose(library);
    require(dlopen(words[1], RTLD_NOW | RTLD_NOLOAD), "the library has been unloaded");
}
