package policy

import (
	"slices"
	"strings"

	"cmmail/internal/app/config"
)

// MaySendOtherFiles reports whether an owner may send files that are not media to anyone at all. It is for a form
// whose recipients are not known yet. [Decide] has the last word.
func MaySendOtherFiles(cfg *config.Config, owner string) bool {
	// Each pattern of a rule with other_files is tried with an address that it matches.
	samples := []string{"anyone@example.invalid"}
	for _, rule := range cfg.Rules {
		if rule.OtherFiles == nil {
			continue
		}
		for _, pattern := range rule.To {
			samples = append(samples, strings.ReplaceAll(pattern, "*", "anyone"))
		}
	}
	return AnyOtherFiles(Decide(cfg, Mail{From: owner, Direction: config.Outbound}, samples))
}

// AnyOtherFiles reports whether some recipient may be sent files that are not media.
func AnyOtherFiles(decisions []Decision) bool {
	return slices.ContainsFunc(decisions, func(d Decision) bool { return d.OtherFiles > 0 })
}
