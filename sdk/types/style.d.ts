declare const STYLE: string;
export { STYLE };
