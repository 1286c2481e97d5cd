package main

import (
	"strings"

	"penstock"
)

type parameters struct {
	Separator string `help:"What stands between two words." default:" "`
}

func count(row struct{ Text string }, given parameters) (words int64, err error) {
	for word := range strings.SplitSeq(row.Text, given.Separator) {
		if word != "" {
			words++
		}
	}
	return words, nil
}

func init() {
	penstock.Library("my-plugin", "0.1.0")
	penstock.Scalar("MyPlugin", "Counts the words of a text.", count)
}

func main() {}
