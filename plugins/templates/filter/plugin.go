package main

import (
	"bytes"

	"penstock"
)

type parameters struct {
	Text   string `help:"What to look for."`
	Invert bool   `help:"Keeps the other messages." default:"false"`
}

func keep(message penstock.Message, given parameters) ([][]byte, error) {
	if bytes.Contains(message.Value, []byte(given.Text)) == given.Invert {
		return nil, nil
	}
	return [][]byte{message.Value}, nil
}

func init() {
	penstock.Library("my-plugin", "0.1.0")
	penstock.Filter("MyPlugin", "Keeps the messages that contain a text.", keep)
}

func main() {}
