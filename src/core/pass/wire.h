// Writes requests and replies as plain vectors of doubles, and reads them back, so that they can be
// sent to a chunk or to another machine. A type takes part by listing its members in fields().
#ifndef KEENGLM_CORE_PASS_WIRE_H
#define KEENGLM_CORE_PASS_WIRE_H

#include <optional>
#include <stdexcept>
#include <type_traits>
#include <variant>
#include <vector>

#include "core/base/types.h"

namespace keenglm {

class WireWriter {
 public:
  template <class... Values>
  void operator()(const Values&... values) {
    (write(values), ...);
  }

  std::vector<double> numbers;

 private:
  template <class Value>
  void write(const Value& value) {
    if constexpr (std::is_enum_v<Value>) {
      write(static_cast<int>(value));
    } else if constexpr (std::is_pointer_v<Value>) {
      write(*value);
    } else if constexpr (std::is_arithmetic_v<Value>) {
      numbers.push_back(static_cast<double>(value));
    } else if constexpr (std::is_same_v<Value, Vector> || std::is_same_v<Value, Matrix>) {
      (*this)(value.rows(), value.cols());
      numbers.insert(numbers.end(), value.data(), value.data() + value.size());
    } else {
      Value::fields(value, *this);
    }
  }

  template <class Item>
  void write(const std::vector<Item>& items) {
    write(items.size());
    for (const Item& item : items) write(item);
  }

  template <class Value>
  void write(const std::optional<Value>& value) {
    write(value.has_value());
    if (value) write(*value);
  }

  template <class... Kinds>
  void write(const std::variant<Kinds...>& value) {
    write(value.index());
    std::visit([this](const auto& held) { this->write(held); }, value);
  }
};

class WireReader {
 public:
  WireReader(const double* numbers, Index count) : next_(numbers), end_(numbers + count) {}

  template <class... Values>
  void operator()(Values&... values) {
    (read(values), ...);
  }

 private:
  const double* take(Index count) {
    if (count < 0 || count > end_ - next_) throw std::length_error("a message was cut short");
    next_ += count;
    return next_ - count;
  }

  Index take_index() { return static_cast<Index>(*take(1)); }

  template <class Value>
  void read(Value& value) {
    if constexpr (std::is_enum_v<Value>) {
      value = static_cast<Value>(take_index());
    } else if constexpr (std::is_arithmetic_v<Value>) {
      value = static_cast<Value>(*take(1));
    } else if constexpr (std::is_same_v<Value, Vector> || std::is_same_v<Value, Matrix>) {
      const Index rows = take_index();
      const Index columns = take_index();
      value = Eigen::Map<const Value>(take(rows * columns), rows, columns);
    } else {
      Value::fields(value, *this);
    }
  }

  template <class Item>
  void read(std::vector<Item>& items) {
    items.resize(take_index());
    for (Item& item : items) read(item);
  }

  template <class Value>
  void read(std::optional<Value>& value) {
    if (take_index() != 0) read(value.emplace());
  }

  template <class... Kinds>
  void read(std::variant<Kinds...>& value) {
    Index left = take_index();
    ((left-- == 0 ? read(value.template emplace<Kinds>()) : void()), ...);
  }

  const double* next_;
  const double* end_;
};

template <class Message>
std::vector<double> to_wire(const Message& message) {
  WireWriter writer;
  writer(message);
  return std::move(writer.numbers);
}

template <class Message>
Message from_wire(const double* numbers, Index count) {
  Message message;
  WireReader(numbers, count)(message);
  return message;
}

}  // namespace keenglm

#endif
