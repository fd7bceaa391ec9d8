package cli

import (
	"reflect"

	"github.com/alecthomas/kong"

	"cmmail/internal/text/choice"
)

// acceptAnyCase lets every flag and argument that has an "enum" tag take its choices in any letter case.
func acceptAnyCase(parser *kong.Kong) error {
	return kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		if value, ok := node.(*kong.Value); ok && value.Enum != "" {
			value.Mapper = choiceMapper{Mapper: value.Mapper}
		}
		return next(nil)
	})
}

// A choiceMapper spells a choice as its tag does. Kong refuses an unknown one afterwards.
type choiceMapper struct {
	kong.Mapper
}

func (m choiceMapper) Decode(ctx *kong.DecodeContext, target reflect.Value) error {
	if err := m.Mapper.Decode(ctx, target); err != nil {
		return err
	}
	if target.Kind() == reflect.String {
		word, _ := choice.Find(target.String(), ctx.Value.EnumSlice()...)
		target.SetString(word)
	}
	return nil
}
