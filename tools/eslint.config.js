import js from "@eslint/js";
import globals from "globals";

/** Constructs that hide a statement inside an expression, and that no rule of ESLint's own names. */
const hiddenStatements = [
  {
    selector: "AssignmentExpression:not(ExpressionStatement > *, ForStatement > .update)",
    message: "Make the assignment a statement of its own.",
  },
  {
    selector: "UpdateExpression:not(ExpressionStatement > *, ForStatement > .update)",
    message: "Make the increment a statement of its own.",
  },
  {
    selector: ":matches(AssignmentExpression[left.type=ArrayPattern][right.type=ArrayExpression], " +
      "VariableDeclarator[id.type=ArrayPattern][init.type=ArrayExpression])",
    message: "Assign one variable a line.",
  },
];

/** These rules keep the code plain: one statement a line, and nothing clever inside one. */
const plainCode = {
  "brace-style": "error",
  "complexity": ["error", 15],
  "curly": "error",
  "eqeqeq": "error",
  "indent": ["error", 2, { SwitchCase: 1 }],
  "max-depth": ["error", 3],
  "max-len": ["error", 120],
  "max-statements-per-line": "error",
  "no-cond-assign": ["error", "always"],
  "no-else-return": ["error", { allowElseIf: false }],
  "no-multi-assign": "error",
  "no-nested-ternary": "error",
  "no-restricted-syntax": ["error", ...hiddenStatements],
  "no-return-assign": ["error", "always"],
  "no-sequences": ["error", { allowInParentheses: false }],
  "no-shadow": "error",
  "no-unused-expressions": "error",
  "no-var": "error",
  "one-var": ["error", "never"],
  "prefer-const": "error",
  "semi": "error",
};

/** The server leaves out lines that are comments, and cannot tell them from lines inside a string. */
const stringsOnOneLine = {
  "no-multi-str": "error",
  "no-restricted-syntax": ["error", ...hiddenStatements, {
    selector: "TemplateElement[value.raw=/\\n/]",
    message: "Keep a string on one line.",
  }],
};

export default [
  js.configs.recommended,
  { rules: plainCode },
  { files: ["**/assets/*.js"], languageOptions: { globals: globals.browser }, rules: stringsOnOneLine },
  { files: ["**/jstest/*.js"], languageOptions: { globals: globals.nodeBuiltin } },
];
