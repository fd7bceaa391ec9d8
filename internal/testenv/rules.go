package testenv

import (
	"fmt"
	"strings"
)

// Rules returns a line of TOML with count rules of the kinds that a large site would have. Only the last one
// matches ordinary mail.
func Rules(localDomain string, count int) string {
	conditions := []string{
		"from = ['user#@LOCAL']",
		"to = ['desk#@LOCAL', 'team#@LOCAL']",
		"to = ['*@partner#.test']",
		"from = ['*@LOCAL'], to = ['*@*.group#.test'], direction = 'outgoing'",
		"from = ['branch#-*@LOCAL']",
		"to = ['*-project#-*@LOCAL']",
		"from = ['*.unit#*@LOCAL']",
		"header = {Subject = '*[case #]*'}",
		"header = {List-Id = '*<list#.LOCAL>'}",
		"header = {X-Scanner-# = 'yes'}, direction = 'incoming'",
	}
	actions := []string{"attachments = 'keep'", "lifetime = '90d', poster = false", "min_size = '5MB'"}

	var text strings.Builder
	text.WriteString("rule = [\n")
	for i := range count {
		rule := conditions[i%len(conditions)] + ", " + actions[i%len(actions)]
		if i == count-1 {
			rule = "statistics = false"
		}
		fill := strings.NewReplacer("#", fmt.Sprint(i), "LOCAL", localDomain)
		text.WriteString("{" + fill.Replace(rule) + "},\n")
	}
	text.WriteString("]\n")
	return text.String()
}
