package doctor

import (
	"context"
	"slices"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
)

func checkDKIM(ctx context.Context, cfg *config.Config) []finding {
	signer, err := dkim.Load(cfg)
	if err != nil {
		return nil // checkConfig reports this.
	}

	var findings []finding
	sendsDirectly := cfg.Delivery.Negotiate || cfg.Delivery.Relay == config.Hop{}
	for _, domain := range cfg.LocalDomains {
		if sendsDirectly && !signer.Has(string(domain)) {
			f := note("%s has no DKIM key, so mail that skips the relay, such as bulk, is not signed", domain)
			findings = append(findings, f.withFix(addDomain+" Or add a [[dkim]] table with a key of your own.", domain))
		}
	}
	for _, key := range signer.Keys {
		findings = append(findings, checkDKIMRecord(ctx, cfg, key))
	}
	return findings
}

func checkDKIMRecord(ctx context.Context, cfg *config.Config, key dkim.Key) finding {
	const fix = "Publish this TXT record at %s: %s"
	records, err := cfg.Resolver().LookupTXT(ctx, key.Name()+".")
	if err != nil {
		return fail("the DKIM record cannot be found: %v", err).withFix(fix, key.Name(), key.Record())
	}
	if !publishesKey(records, key.Public()) {
		return fail("the DKIM record %s is of another key", key.Name()).withFix(fix, key.Name(), key.Record())
	}
	return pass("the DKIM record %s matches its key", key.Name())
}

// publishesKey reports whether one of the TXT records has a public key as its "p" tag.
// White space may stand anywhere in a record, even inside the key.
func publishesKey(records []string, publicKey string) bool {
	for _, record := range records {
		compact := strings.Join(strings.Fields(record), "")
		if slices.Contains(strings.Split(compact, ";"), "p="+publicKey) {
			return true
		}
	}
	return false
}
