/** One command-line flag. Its long name is its key in a `Flags` object. */
export interface Flag<Value = unknown> {
  help: string;
  short?: string;
  /** What the value is called in the help. A flag without one is a switch. */
  placeholder?: string;
  /** The value of the flag given alone. Such a flag takes another only as `--flag=value`... */
  implied?: string;
  /** ...or as the next word, if that matches. */
  takesNext?: RegExp;
  /** The environment variable that stands in for the flag. */
  env?: string;
  required?: boolean;
  /** Hides the flag from the help, and says on each use what replaces it. */
  replacedBy?: string;
  /** What the shell offers for the value. */
  completions?: readonly string[] | 'clusters' | 'files';
  /** `earlier` is the value so far, if the flag is repeated. `zone` is the command's `--timezone`. */
  parse(text: string, earlier?: Value, zone?: string): Value | Promise<Value>;
}

export type Flags = Readonly<Record<string, Flag>>;

type ValueOf<Described> = Described extends Flag<infer Value> ? Value : never;

/** What was typed. A flag that was not typed is absent: there are no defaults at this level. */
export type FlagValues<Described extends Flags> = {
  [Name in keyof Described]?: ValueOf<Described[Name]>;
} & {
  [Name in keyof Described as Described[Name] extends { required: true } ? Name : never]: ValueOf<
    Described[Name]
  >;
};

export function required<Value>(flag: Flag<Value>): Flag<Value> & { required: true } {
  return { ...flag, required: true };
}
