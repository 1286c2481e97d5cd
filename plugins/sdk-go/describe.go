// The registered functions, and their parameters as the fields of structs.

package penstock

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unicode"
)

type definition struct {
	name, kind, summary           string
	parameters, arguments, result reflect.Type
	options                       []Option
	// bind takes the parameters, and sets onMessage or onRow.
	bind func(reflect.Value)
}

var (
	libraryName, libraryVersion = "plugin", ""
	definitions                 []definition
)

//go:wasmexport penstock:plugin/describe@1.1.0#describe
func describe() uint32 {
	defer enter()()
	var functions []description
	for _, each := range definitions {
		var parameters []parameter
		for _, member := range reflect.VisibleFields(each.parameters) {
			parameters = append(parameters, describeParameter(member))
		}
		var arguments []field
		for index := 0; each.arguments != nil && index < each.arguments.NumField(); index++ {
			member := each.arguments.Field(index)
			arguments = append(arguments, field{name: lendText(sqlName(member)), format: formatOf(member.Type)})
		}
		var requires []list
		var properties []property
		for _, option := range each.options {
			properties = append(properties, property{lendText(option.name), lendText(option.value)})
			if option.isRequired {
				requires = append(requires, lendText(option.name))
			}
		}
		functions = append(functions, description{lendText(each.name), lendText(each.kind), lendText(each.summary),
			lend(parameters), lend(arguments), lend(requires), lend(properties)})
	}
	return lend([]library{{lendText(libraryName), lendText(libraryVersion), lend(functions), list{}}}).start
}

func describeParameter(member reflect.StructField) parameter {
	described := parameter{name: lendText(sqlName(member)), format: formatOf(member.Type), summary: lendText(member.Tag.Get("help"))}
	if text, hasDefault := member.Tag.Lookup("default"); hasDefault {
		described.defaultValue = optional{1, lendText(text)}
	} else if member.Type.Kind() != reflect.Pointer {
		described.required = 1
	}
	if member.Tag.Get("secret") == "true" {
		described.properties = lend([]property{{lendText("secret"), lendText("true")}})
	}
	return described
}

// sqlName makes max_length of MaxLength.
func sqlName(member reflect.StructField) string {
	if !member.IsExported() {
		panic(fmt.Sprintf("the field %s needs a capital first letter", member.Name))
	}
	var name strings.Builder
	last := 'A'
	for _, letter := range member.Name {
		if unicode.IsUpper(letter) && !unicode.IsUpper(last) {
			name.WriteByte('_')
		}
		name.WriteRune(unicode.ToLower(letter))
		last = letter
	}
	return name.String()
}

func formatOf(given reflect.Type) list {
	if given.Kind() == reflect.Pointer {
		given = given.Elem()
	}
	formats := map[reflect.Kind]string{reflect.Bool: "b", reflect.Int: "l", reflect.Int64: "l", reflect.Float64: "g", reflect.String: "u"}
	if given == reflect.TypeFor[[]byte]() {
		return lendText("z")
	} else if format, isKnown := formats[given.Kind()]; isKnown {
		return lendText(format)
	}
	panic(fmt.Sprintf("%v is none of bool, int64, float64, string and []byte", given))
}

// bind finds a function by its name, and gives it the arguments that the host has checked.
func bind(name string, arguments []argument) (*definition, error) {
	var found *definition
	for index := range definitions {
		if definitions[index].name == name {
			found = &definitions[index]
		}
	}
	given := map[string][]byte{}
	for _, each := range arguments {
		given[each.name.String()] = each.value.bytes()
	}
	parameters := reflect.New(found.parameters).Elem()
	for index, member := range reflect.VisibleFields(found.parameters) {
		if text := given[sqlName(member)]; text != nil {
			if err := setFromText(parameters.Field(index), text); err != nil {
				return nil, fmt.Errorf("%s: %w", sqlName(member), err)
			}
		} else if member.Type.Kind() != reflect.Pointer {
			return nil, fmt.Errorf("%s must not be NULL", sqlName(member))
		}
	}
	found.bind(parameters)
	return found, nil
}

func setFromText(member reflect.Value, text []byte) error {
	switch member.Kind() {
	case reflect.Pointer:
		member.Set(reflect.New(member.Type().Elem()))
		return setFromText(member.Elem(), text)
	case reflect.Bool:
		member.SetBool(string(text) == "true")
	case reflect.Int, reflect.Int64:
		number, err := strconv.ParseInt(string(text), 10, 64)
		member.SetInt(number)
		return err
	case reflect.Float64:
		number, err := strconv.ParseFloat(string(text), 64)
		member.SetFloat(number)
		return err
	case reflect.String:
		member.SetString(string(text))
	default:
		member.SetBytes(text)
	}
	return nil
}
