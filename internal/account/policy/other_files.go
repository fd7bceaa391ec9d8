package policy

import (
	"slices"

	"cmmail/internal/app/config"
)

// MaySendOtherFiles reports whether an owner may send files that are not media to anyone at all. It is for a form
// whose recipients are not known yet. [Decide] has the last word.
func MaySendOtherFiles(cfg *config.Config, owner string) bool {
	return slices.ContainsFunc(visibleRules(cfg, owner), func(rule config.Rule) bool { return rule.OtherFiles != nil })
}

// AnyOtherFiles reports whether some recipient may be sent files that are not media.
func AnyOtherFiles(decisions []Decision) bool {
	return slices.ContainsFunc(decisions, func(d Decision) bool { return d.OtherFiles > 0 })
}
