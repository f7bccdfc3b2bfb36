\ Four workshops make chairs and tables, and share the timber and a lorry. The data are made up.
Maximize
 profit: 30 chairs1 + 70 tables1 + 28 chairs2 + 75 tables2 + 35 chairs3 + 60 tables3 + 25 chairs4 + 80 tables4
Subject To
 hours1: 2 chairs1 + 5 tables1 <= 200
 hours2: 2 chairs2 + 6 tables2 <= 240
 hours3: 3 chairs3 + 4 tables3 <= 160
 hours4: 1.5 chairs4 + 7 tables4 <= 210
 sets1: 2 tables1 - chairs1 <= 0
 sets2: 2 tables2 - chairs2 <= 0
 sets3: 2 tables3 - chairs3 <= 0
 sets4: 2 tables4 - chairs4 <= 0
 timber: 2 chairs1 + 3 tables1 + 2 chairs2 + 3 tables2 + 2 chairs3 + 3 tables3 + 2 chairs4 + 3 tables4 <= 640
 lorry: tables1 + tables2 + tables3 + tables4 <= 70
End
