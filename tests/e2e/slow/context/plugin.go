package main

import (
	"encoding/json"
	"fmt"

	"penstock"
)

func tell(message penstock.Message, given struct{ Table string }) ([][]byte, error) {
	if string(message.Value) == "boom" {
		panic("boom")
	}
	last := penstock.Get("last")
	penstock.Set("last", message.Value)
	row := struct{ Name string }{"-"}
	_ = json.Unmarshal(penstock.Find(given.Table, "id", string(message.Value))[0], &row)
	fmt.Println("seen", string(message.Value))
	first, _ := penstock.First("")
	time := fmt.Append(nil, max(message.Timestamp.UnixMilli(), 0))
	parts := [][]byte{message.Key, message.Header("h"), time, last, []byte(first), []byte(row.Name)}
	for index, part := range parts {
		if part == nil {
			parts[index] = []byte("-")
		}
	}
	return parts, nil
}

func two(message penstock.Message, _ struct{}) ([]penstock.Row, error) {
	return []penstock.Row{{"data": message.Value}, {"size": len(message.Value)}}, nil
}

func init() {
	penstock.Filter("Tell", "", tell, penstock.KeepsState)
	penstock.Parser("Two", "", two, penstock.Framing("u8"), penstock.Columns("data VARBINARY, size INT"))
}

func main() {}
