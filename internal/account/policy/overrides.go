package policy

import (
	"slices"

	"cmmail/internal/app/config"
)

// Overrides say which of an owner's settings the rules outrank.
type Overrides struct {
	Lifetime Override
	Receipts Override
	// Reminders are outranked where no statistics are kept, because nobody knows what is unplayed.
	Reminders Override
}

// An Override says for how much of an owner's mail the rules decide a setting.
type Override struct {
	Sometimes bool
	Always    bool // implies Sometimes
}

// OverridesOf returns what the rules leave of an owner's settings. cfg is the result of [config.Config.Current].
func OverridesOf(cfg *config.Config, owner string) Overrides {
	var o Overrides
	var statisticsOn Override
	for _, rule := range visibleRules(cfg, owner) {
		if rule.Lifetime != nil {
			o.Lifetime.add(rule)
		}
		if rule.Receipts != nil {
			o.Receipts.add(rule)
		}
		switch {
		case rule.Statistics == nil:
		case *rule.Statistics:
			statisticsOn.add(rule)
		case statisticsOn.Always:
		case statisticsOn.Sometimes:
			o.Reminders.Sometimes = true
		default:
			o.Reminders.add(rule)
		}
	}
	return o
}

// visibleRules returns the rules that an owner's pages may take into account before there is a mail to decide about.
// The owner must not learn of a hidden recipient's.
func visibleRules(cfg *config.Config, owner string) []config.Rule {
	return slices.DeleteFunc(cfg.RulesFrom(owner), func(rule config.Rule) bool { return valueOr(rule.Hidden, false) })
}

func (o *Override) add(rule config.Rule) {
	isForAnyone := len(rule.To) == 0 || slices.Contains(rule.To, "*") || slices.Contains(rule.To, "*@*")
	o.Sometimes = true
	o.Always = o.Always || (isForAnyone && len(rule.Header) == 0)
}
