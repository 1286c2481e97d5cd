package main

import (
	"errors"
	"strings"

	"penstock"
)

type parameters struct {
	Separator string `help:"What stands between two pairs." default:" "`
}

func parse(message penstock.Message, given parameters) ([]penstock.Row, error) {
	row := penstock.Row{}
	for pair := range strings.SplitSeq(string(message.Value), given.Separator) {
		name, value, hasSign := strings.Cut(pair, "=")
		if !hasSign {
			return nil, errors.New("a pair has no =")
		}
		row[name] = value
	}
	return []penstock.Row{row}, nil
}

func init() {
	penstock.Library("my-plugin", "0.1.0")
	penstock.Parser("MyPlugin", "Reads pairs such as `id=7 name=ann` into the columns of those names.", parse)
}

func main() {}
